"""What all reports are made with: figures, templates and spreadsheets."""
