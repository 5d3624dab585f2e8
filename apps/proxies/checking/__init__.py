"""Finding out whether a proxy works: asyncio, and no Django."""
