"""The miniload of Ashayeri, Strijbosch, Jacobs and van Asten (1998): cranes bring trays to a picker."""
