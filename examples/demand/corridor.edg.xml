<edges>
  <edge id="west-A" from="west" to="A" numLanes="2" speed="13.9"/>
  <edge id="A-west" from="A" to="west" numLanes="2" speed="13.9"/>
  <edge id="east-C" from="east" to="C" numLanes="2" speed="13.9"/>
  <edge id="C-east" from="C" to="east" numLanes="2" speed="13.9"/>
  <edge id="northA-A" from="northA" to="A" speed="13.9"/>
  <edge id="A-northA" from="A" to="northA" speed="13.9"/>
  <edge id="northB-B" from="northB" to="B" speed="13.9"/>
  <edge id="B-northB" from="B" to="northB" speed="13.9"/>
  <edge id="northC-C" from="northC" to="C" speed="13.9"/>
  <edge id="C-northC" from="C" to="northC" speed="13.9"/>
  <edge id="A-B" from="A" to="B" numLanes="2" speed="13.9"/>
  <edge id="B-A" from="B" to="A" numLanes="2" speed="13.9"/>
  <edge id="B-C" from="B" to="C" numLanes="2" speed="13.9"/>
  <edge id="C-B" from="C" to="B" numLanes="2" speed="13.9"/>
</edges>
