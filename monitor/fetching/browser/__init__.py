"""Fetch a page and let Chromium run its scripts. Imported only when a target has `render: true`.

`fetcher` renders one page in the browser that `chromium` runs. The browser has no network of its
own: `traffic` makes all its requests and connections, so that they obey the trust rule.
"""
