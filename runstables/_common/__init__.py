"""What every part needs: errors, types, text fit to show, safe writing and progress."""
