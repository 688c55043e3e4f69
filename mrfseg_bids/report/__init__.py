"""Quality figures, pictures, and the HTML reports for subjects and for the group."""
