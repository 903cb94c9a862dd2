"""What all reports are made with: figures and templates."""
