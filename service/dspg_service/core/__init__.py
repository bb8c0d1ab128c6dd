"""What the routes of every resource share."""
