"""Let Chromium run a page's scripts. Imported only when a target has `render: true`.

`renderer` loads one page in the browser that `chromium` runs. The browser has no network of its
own: `traffic` makes all its requests and connections, so that they obey the trust rule.
"""
