"""What `solve` and `steady_state` return."""
