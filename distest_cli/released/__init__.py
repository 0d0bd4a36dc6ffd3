"""Code that only keeps released names alive, or opens the folders of earlier releases."""
