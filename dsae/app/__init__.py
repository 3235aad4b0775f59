"""The app in the browser. `pages` and `server` hold all that knows Panel; the rest is state and logic."""
