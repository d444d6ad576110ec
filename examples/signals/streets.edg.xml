<edges>
  <edge id="main1" from="west" to="A" speed="13.9"/>
  <edge id="main2" from="A" to="B" speed="13.9"/>
  <edge id="main3" from="B" to="east" speed="13.9"/>
  <edge id="inA" from="northA" to="A" speed="11"/>
  <edge id="outA" from="A" to="southA" speed="11"/>
  <edge id="inB" from="northB" to="B" speed="11"/>
  <edge id="outB" from="B" to="southB" speed="11"/>
</edges>
