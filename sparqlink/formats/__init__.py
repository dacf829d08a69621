"""Files in and out. Libraries that are slow to import are loaded only by the function that needs them."""
