"""Fetch a target over HTTP. A fetch goes down through four modules:

- `fetcher` makes one whole fetch, and turns its answer into a `Response` or a `Failure`.
- `client` follows redirects under the trust rule and robots.txt. A `route` holds its progress.
- `sessions` sends one request with aiohttp.
- `connection` adds the checks that aiohttp lacks, and gives the body to `body` and `decoding`.
"""
