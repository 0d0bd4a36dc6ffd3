"""Code that only opens the folders of earlier releases."""
