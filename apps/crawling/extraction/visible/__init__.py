"""What a page shows to people. Reading it walks the whole tree, so parsers do it only when they must."""
