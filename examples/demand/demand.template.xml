<routes>
  <flow id="west_a" from="west-A" to="A-northA" end="600" vehsPerHour="{west_a}" departLane="best" departSpeed="max"/>
  <flow id="west_b" from="west-A" to="B-northB" end="600" vehsPerHour="{west_b}" departLane="best" departSpeed="max"/>
  <flow id="west_c" from="west-A" to="C-northC" end="600" vehsPerHour="{west_c}" departLane="best" departSpeed="max"/>
  <flow id="west_east" from="west-A" to="C-east" end="600" vehsPerHour="{west_east}" departLane="best" departSpeed="max"/>
  <flow id="a_west" from="northA-A" to="A-west" end="600" vehsPerHour="{a_west}" departLane="best" departSpeed="max"/>
  <flow id="a_b" from="northA-A" to="B-northB" end="600" vehsPerHour="{a_b}" departLane="best" departSpeed="max"/>
  <flow id="a_c" from="northA-A" to="C-northC" end="600" vehsPerHour="{a_c}" departLane="best" departSpeed="max"/>
  <flow id="a_east" from="northA-A" to="C-east" end="600" vehsPerHour="{a_east}" departLane="best" departSpeed="max"/>
  <flow id="b_west" from="northB-B" to="A-west" end="600" vehsPerHour="{b_west}" departLane="best" departSpeed="max"/>
  <flow id="b_a" from="northB-B" to="A-northA" end="600" vehsPerHour="{b_a}" departLane="best" departSpeed="max"/>
  <flow id="b_c" from="northB-B" to="C-northC" end="600" vehsPerHour="{b_c}" departLane="best" departSpeed="max"/>
  <flow id="b_east" from="northB-B" to="C-east" end="600" vehsPerHour="{b_east}" departLane="best" departSpeed="max"/>
  <flow id="c_west" from="northC-C" to="A-west" end="600" vehsPerHour="{c_west}" departLane="best" departSpeed="max"/>
  <flow id="c_a" from="northC-C" to="A-northA" end="600" vehsPerHour="{c_a}" departLane="best" departSpeed="max"/>
  <flow id="c_b" from="northC-C" to="B-northB" end="600" vehsPerHour="{c_b}" departLane="best" departSpeed="max"/>
  <flow id="c_east" from="northC-C" to="C-east" end="600" vehsPerHour="{c_east}" departLane="best" departSpeed="max"/>
  <flow id="east_west" from="east-C" to="A-west" end="600" vehsPerHour="{east_west}" departLane="best" departSpeed="max"/>
  <flow id="east_a" from="east-C" to="A-northA" end="600" vehsPerHour="{east_a}" departLane="best" departSpeed="max"/>
  <flow id="east_b" from="east-C" to="B-northB" end="600" vehsPerHour="{east_b}" departLane="best" departSpeed="max"/>
  <flow id="east_c" from="east-C" to="C-northC" end="600" vehsPerHour="{east_c}" departLane="best" departSpeed="max"/>
</routes>
