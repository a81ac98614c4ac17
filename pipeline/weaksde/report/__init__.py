"""Tables, figures and the HTML page. Users' names and formulas stay text in all of them."""
