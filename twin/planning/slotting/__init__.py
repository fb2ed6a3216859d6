"""Where goods stand in a miniload rack, and what that costs the crane.

After Ashayeri, Strijbosch, Jacobs and van Asten (1998). Their *bin* is a tray here, their *location* a slot
and their *operation* a pick.
"""
