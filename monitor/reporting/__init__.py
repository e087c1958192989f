"""What the pages, the API and the commands all say about the stored state."""
