"""What gridling controls, a folder for each kind."""
