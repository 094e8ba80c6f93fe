"""The ask/tell loop. It knows neither pytest nor cars."""
