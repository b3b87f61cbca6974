"""The HTTP server: pages, the JSON API and the stream."""
