"""The lifted bound on a variance, which needs no diagonal, and the tree that closes its gap."""
