"""From bytes to rows of entries, whatever kind of file holds them."""
