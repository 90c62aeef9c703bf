"""What is known of the site: its stays, cars, prices, loads, peaks and events."""
