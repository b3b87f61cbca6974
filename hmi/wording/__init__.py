"""What the screens say, in the operator's words."""
