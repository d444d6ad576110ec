<additional>
  <!-- In a state, the first letter is the side street and the second the main street. -->
  <tlLogic id="A" type="static" programID="tuned" offset="0">
    <phase duration="{main_green_a}" state="rG"/>
    <phase duration="3" state="ry"/>
    <phase duration="{side_green_a}" state="Gr"/>
    <phase duration="3" state="yr"/>
  </tlLogic>
  <tlLogic id="B" type="static" programID="tuned" offset="0">
    <phase duration="{main_green_b}" state="rG"/>
    <phase duration="3" state="ry"/>
    <phase duration="{side_green_b}" state="Gr"/>
    <phase duration="3" state="yr"/>
  </tlLogic>
</additional>
