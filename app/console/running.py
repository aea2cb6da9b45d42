from app.console.pages import Pages

pages = Pages()
