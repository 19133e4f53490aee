"""What the user sees: terminal tables, figures and the HTML page."""
