def resize(tab, width, height):
    """Chromium applies a new size over a frame. Measured sooner, a page mixes both layouts."""
    tab.set_viewport_size({"width": width, "height": height})
    tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
