<nodes>
  <node id="A" x="0" y="0" type="traffic_light"/>
  <node id="B" x="250" y="0" type="traffic_light"/>
  <node id="C" x="500" y="0" type="traffic_light"/>
  <node id="west" x="-200" y="0"/>
  <node id="east" x="700" y="0"/>
  <node id="northA" x="0" y="150"/>
  <node id="northB" x="250" y="150"/>
  <node id="northC" x="500" y="150"/>
</nodes>
