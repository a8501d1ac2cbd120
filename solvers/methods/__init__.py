"""One module for each `--method`, which declares what it takes beside its loop."""
