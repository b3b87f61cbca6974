"""What the rows say about a cell: its steps, components, changeovers and demand."""
