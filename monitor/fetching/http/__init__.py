"""Speak HTTP. A request goes down through three modules:

- `client` follows redirects under the trust rule and robots.txt. A `route` holds its progress.
- `sessions` sends one request with aiohttp.
- `connection` adds the checks that aiohttp lacks, and gives the body to `body` and `decoding`.
"""
