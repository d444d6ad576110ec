<connections>
  <connection from="main1" to="main2"/>
  <connection from="main2" to="main3"/>
  <connection from="inA" to="outA"/>
  <connection from="inB" to="outB"/>
</connections>
