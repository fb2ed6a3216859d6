"""A robot that picks from product pallets onto order pallets, with a carousel for early arrivals."""
