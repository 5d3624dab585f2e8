"""The one way out. Every connection that Outgate opens is made by `dialer.Dialer`.

Only `downloads` knows Django; the rest is plain asyncio.
"""
