<nodes>
  <node id="west" x="-200" y="0"/>
  <node id="A" x="0" y="0" type="traffic_light"/>
  <node id="B" x="250" y="0" type="traffic_light"/>
  <node id="east" x="450" y="0"/>
  <node id="northA" x="0" y="150"/>
  <node id="southA" x="0" y="-150"/>
  <node id="northB" x="250" y="150"/>
  <node id="southB" x="250" y="-150"/>
</nodes>
