"""What the rows of an ERP's exports say about open orders and finished stock."""
