"""From a URL to a page: politely, and through proxies. Plain asyncio, with no ORM."""
