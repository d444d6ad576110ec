<routes>
  <flow id="west_east" from="west-A" to="C-east" end="600" departLane="best" vehsPerHour="{west_east}" departSpeed="max"/>
  <flow id="east_west" from="east-C" to="A-west" end="600" departLane="best" vehsPerHour="{east_west}" departSpeed="max"/>
  <flow id="west_b" from="west-A" to="B-northB" end="600" departLane="best" vehsPerHour="{west_b}" departSpeed="max"/>
  <flow id="a_east" from="northA-A" to="C-east" end="600" departLane="best" vehsPerHour="{a_east}" departSpeed="max"/>
  <flow id="b_west" from="northB-B" to="A-west" end="600" departLane="best" vehsPerHour="{b_west}" departSpeed="max"/>
  <flow id="east_c" from="east-C" to="C-northC" end="600" departLane="best" vehsPerHour="{east_c}" departSpeed="max"/>
  <flow id="c_a" from="northC-C" to="A-northA" end="600" departLane="best" vehsPerHour="{c_a}" departSpeed="max"/>
  <flow id="b_east" from="northB-B" to="C-east" end="600" departLane="best" vehsPerHour="{b_east}" departSpeed="max"/>
</routes>
