"""A link's tags, at their bound addresses, in the forms that other people's tools read."""
