"""A store's summary, figures and page. Bokeh draws, and page.js joins the plots to the table."""
