"""What two or more families use. No family imports another."""
