"""What a user calls: the models, their keywords, and the road from a call to its answer."""
