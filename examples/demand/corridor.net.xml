<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">

    <location netOffset="200.00,0.00" convBoundary="0.00,0.00,900.00,150.00" origBoundary="-200.00,0.00,700.00,150.00" projParameter="!"/>

    <edge id=":A_0" function="internal">
        <lane id=":A_0_0" index="0" speed="6.51" length="9.03" shape="198.40,10.40 198.05,7.95 197.00,6.20 195.25,5.15 192.80,4.80"/>
    </edge>
    <edge id=":A_1" function="internal">
        <lane id=":A_1_0" index="0" speed="8.67" length="16.85" shape="198.40,10.40 198.95,5.15 200.60,1.40 203.35,-0.85 207.20,-1.60"/>
    </edge>
    <edge id=":A_2" function="internal">
        <lane id=":A_2_0" index="0" speed="6.51" length="9.03" shape="207.20,4.80 204.75,5.15 203.00,6.20 201.95,7.95 201.60,10.40"/>
    </edge>
    <edge id=":A_3" function="internal">
        <lane id=":A_3_0" index="0" speed="13.90" length="14.40" shape="207.20,4.80 192.80,4.80"/>
        <lane id=":A_3_1" index="1" speed="13.90" length="14.40" shape="207.20,1.60 192.80,1.60"/>
    </edge>
    <edge id=":A_5" function="internal">
        <lane id=":A_5_0" index="0" speed="13.90" length="14.40" shape="192.80,-4.80 207.20,-4.80"/>
        <lane id=":A_5_1" index="1" speed="13.90" length="14.40" shape="192.80,-1.60 207.20,-1.60"/>
    </edge>
    <edge id=":A_7" function="internal">
        <lane id=":A_7_0" index="0" speed="8.67" length="3.71" shape="192.80,-1.60 196.44,-0.89"/>
    </edge>
    <edge id=":A_8" function="internal">
        <lane id=":A_8_0" index="0" speed="8.67" length="13.14" shape="196.44,-0.89 196.65,-0.85 199.40,1.40 201.05,5.15 201.60,10.40"/>
    </edge>
    <edge id=":B_0" function="internal">
        <lane id=":B_0_0" index="0" speed="6.51" length="9.03" shape="448.40,10.40 448.05,7.95 447.00,6.20 445.25,5.15 442.80,4.80"/>
    </edge>
    <edge id=":B_1" function="internal">
        <lane id=":B_1_0" index="0" speed="8.67" length="16.85" shape="448.40,10.40 448.95,5.15 450.60,1.40 453.35,-0.85 457.20,-1.60"/>
    </edge>
    <edge id=":B_2" function="internal">
        <lane id=":B_2_0" index="0" speed="6.51" length="9.03" shape="457.20,4.80 454.75,5.15 453.00,6.20 451.95,7.95 451.60,10.40"/>
    </edge>
    <edge id=":B_3" function="internal">
        <lane id=":B_3_0" index="0" speed="13.90" length="14.40" shape="457.20,4.80 442.80,4.80"/>
        <lane id=":B_3_1" index="1" speed="13.90" length="14.40" shape="457.20,1.60 442.80,1.60"/>
    </edge>
    <edge id=":B_5" function="internal">
        <lane id=":B_5_0" index="0" speed="13.90" length="14.40" shape="442.80,-4.80 457.20,-4.80"/>
        <lane id=":B_5_1" index="1" speed="13.90" length="14.40" shape="442.80,-1.60 457.20,-1.60"/>
    </edge>
    <edge id=":B_7" function="internal">
        <lane id=":B_7_0" index="0" speed="8.67" length="3.71" shape="442.80,-1.60 446.44,-0.89"/>
    </edge>
    <edge id=":B_8" function="internal">
        <lane id=":B_8_0" index="0" speed="8.67" length="13.14" shape="446.44,-0.89 446.65,-0.85 449.40,1.40 451.05,5.15 451.60,10.40"/>
    </edge>
    <edge id=":C_0" function="internal">
        <lane id=":C_0_0" index="0" speed="6.51" length="9.03" shape="698.40,10.40 698.05,7.95 697.00,6.20 695.25,5.15 692.80,4.80"/>
    </edge>
    <edge id=":C_1" function="internal">
        <lane id=":C_1_0" index="0" speed="8.67" length="16.85" shape="698.40,10.40 698.95,5.15 700.60,1.40 703.35,-0.85 707.20,-1.60"/>
    </edge>
    <edge id=":C_2" function="internal">
        <lane id=":C_2_0" index="0" speed="6.51" length="9.03" shape="707.20,4.80 704.75,5.15 703.00,6.20 701.95,7.95 701.60,10.40"/>
    </edge>
    <edge id=":C_3" function="internal">
        <lane id=":C_3_0" index="0" speed="13.90" length="14.40" shape="707.20,4.80 692.80,4.80"/>
        <lane id=":C_3_1" index="1" speed="13.90" length="14.40" shape="707.20,1.60 692.80,1.60"/>
    </edge>
    <edge id=":C_5" function="internal">
        <lane id=":C_5_0" index="0" speed="13.90" length="14.40" shape="692.80,-4.80 707.20,-4.80"/>
        <lane id=":C_5_1" index="1" speed="13.90" length="14.40" shape="692.80,-1.60 707.20,-1.60"/>
    </edge>
    <edge id=":C_7" function="internal">
        <lane id=":C_7_0" index="0" speed="8.67" length="3.71" shape="692.80,-1.60 696.44,-0.89"/>
    </edge>
    <edge id=":C_8" function="internal">
        <lane id=":C_8_0" index="0" speed="8.67" length="13.14" shape="696.44,-0.89 696.65,-0.85 699.40,1.40 701.05,5.15 701.60,10.40"/>
    </edge>

    <edge id="A-B" from="A" to="B" priority="-1">
        <lane id="A-B_0" index="0" speed="13.90" length="235.60" shape="207.20,-4.80 442.80,-4.80"/>
        <lane id="A-B_1" index="1" speed="13.90" length="235.60" shape="207.20,-1.60 442.80,-1.60"/>
    </edge>
    <edge id="A-northA" from="A" to="northA" priority="-1">
        <lane id="A-northA_0" index="0" speed="13.90" length="139.60" shape="201.60,10.40 201.60,150.00"/>
    </edge>
    <edge id="A-west" from="A" to="west" priority="-1">
        <lane id="A-west_0" index="0" speed="13.90" length="192.80" shape="192.80,4.80 0.00,4.80"/>
        <lane id="A-west_1" index="1" speed="13.90" length="192.80" shape="192.80,1.60 0.00,1.60"/>
    </edge>
    <edge id="B-A" from="B" to="A" priority="-1">
        <lane id="B-A_0" index="0" speed="13.90" length="235.60" shape="442.80,4.80 207.20,4.80"/>
        <lane id="B-A_1" index="1" speed="13.90" length="235.60" shape="442.80,1.60 207.20,1.60"/>
    </edge>
    <edge id="B-C" from="B" to="C" priority="-1">
        <lane id="B-C_0" index="0" speed="13.90" length="235.60" shape="457.20,-4.80 692.80,-4.80"/>
        <lane id="B-C_1" index="1" speed="13.90" length="235.60" shape="457.20,-1.60 692.80,-1.60"/>
    </edge>
    <edge id="B-northB" from="B" to="northB" priority="-1">
        <lane id="B-northB_0" index="0" speed="13.90" length="139.60" shape="451.60,10.40 451.60,150.00"/>
    </edge>
    <edge id="C-B" from="C" to="B" priority="-1">
        <lane id="C-B_0" index="0" speed="13.90" length="235.60" shape="692.80,4.80 457.20,4.80"/>
        <lane id="C-B_1" index="1" speed="13.90" length="235.60" shape="692.80,1.60 457.20,1.60"/>
    </edge>
    <edge id="C-east" from="C" to="east" priority="-1">
        <lane id="C-east_0" index="0" speed="13.90" length="192.80" shape="707.20,-4.80 900.00,-4.80"/>
        <lane id="C-east_1" index="1" speed="13.90" length="192.80" shape="707.20,-1.60 900.00,-1.60"/>
    </edge>
    <edge id="C-northC" from="C" to="northC" priority="-1">
        <lane id="C-northC_0" index="0" speed="13.90" length="139.60" shape="701.60,10.40 701.60,150.00"/>
    </edge>
    <edge id="east-C" from="east" to="C" priority="-1">
        <lane id="east-C_0" index="0" speed="13.90" length="192.80" shape="900.00,4.80 707.20,4.80"/>
        <lane id="east-C_1" index="1" speed="13.90" length="192.80" shape="900.00,1.60 707.20,1.60"/>
    </edge>
    <edge id="northA-A" from="northA" to="A" priority="-1">
        <lane id="northA-A_0" index="0" speed="13.90" length="139.60" shape="198.40,150.00 198.40,10.40"/>
    </edge>
    <edge id="northB-B" from="northB" to="B" priority="-1">
        <lane id="northB-B_0" index="0" speed="13.90" length="139.60" shape="448.40,150.00 448.40,10.40"/>
    </edge>
    <edge id="northC-C" from="northC" to="C" priority="-1">
        <lane id="northC-C_0" index="0" speed="13.90" length="139.60" shape="698.40,150.00 698.40,10.40"/>
    </edge>
    <edge id="west-A" from="west" to="A" priority="-1">
        <lane id="west-A_0" index="0" speed="13.90" length="192.80" shape="0.00,-4.80 192.80,-4.80"/>
        <lane id="west-A_1" index="1" speed="13.90" length="192.80" shape="0.00,-1.60 192.80,-1.60"/>
    </edge>

    <tlLogic id="A" type="static" programID="0" offset="0">
        <phase duration="42" state="rrGGGGGg"/>
        <phase duration="3"  state="rrGyyyyy"/>
        <phase duration="42" state="GGGrrrrr"/>
        <phase duration="3"  state="yyGrrrrr"/>
    </tlLogic>
    <tlLogic id="B" type="static" programID="0" offset="0">
        <phase duration="42" state="rrGGGGGg"/>
        <phase duration="3"  state="rrGyyyyy"/>
        <phase duration="42" state="GGGrrrrr"/>
        <phase duration="3"  state="yyGrrrrr"/>
    </tlLogic>
    <tlLogic id="C" type="static" programID="0" offset="0">
        <phase duration="42" state="rrGGGGGg"/>
        <phase duration="3"  state="rrGyyyyy"/>
        <phase duration="42" state="GGGrrrrr"/>
        <phase duration="3"  state="yyGrrrrr"/>
    </tlLogic>

    <junction id="A" type="traffic_light" x="200.00" y="0.00" incLanes="northA-A_0 B-A_0 B-A_1 west-A_0 west-A_1" intLanes=":A_0_0 :A_1_0 :A_2_0 :A_3_0 :A_3_1 :A_5_0 :A_5_1 :A_8_0" shape="196.80,10.40 203.20,10.40 203.64,8.18 204.20,7.40 204.98,6.84 205.98,6.51 207.20,6.40 207.20,-6.40 192.80,-6.40 192.80,6.40 195.02,6.84 195.80,7.40 196.36,8.18 196.69,9.18">
        <request index="0" response="00011000" foes="00011000" cont="0"/>
        <request index="1" response="11111000" foes="11111000" cont="0"/>
        <request index="2" response="00000000" foes="10000000" cont="0"/>
        <request index="3" response="00000000" foes="10000011" cont="0"/>
        <request index="4" response="00000000" foes="10000011" cont="0"/>
        <request index="5" response="00000000" foes="00000010" cont="0"/>
        <request index="6" response="00000000" foes="00000010" cont="0"/>
        <request index="7" response="00011100" foes="00011110" cont="1"/>
    </junction>
    <junction id="B" type="traffic_light" x="450.00" y="0.00" incLanes="northB-B_0 C-B_0 C-B_1 A-B_0 A-B_1" intLanes=":B_0_0 :B_1_0 :B_2_0 :B_3_0 :B_3_1 :B_5_0 :B_5_1 :B_8_0" shape="446.80,10.40 453.20,10.40 453.64,8.18 454.20,7.40 454.98,6.84 455.98,6.51 457.20,6.40 457.20,-6.40 442.80,-6.40 442.80,6.40 445.02,6.84 445.80,7.40 446.36,8.18 446.69,9.18">
        <request index="0" response="00011000" foes="00011000" cont="0"/>
        <request index="1" response="11111000" foes="11111000" cont="0"/>
        <request index="2" response="00000000" foes="10000000" cont="0"/>
        <request index="3" response="00000000" foes="10000011" cont="0"/>
        <request index="4" response="00000000" foes="10000011" cont="0"/>
        <request index="5" response="00000000" foes="00000010" cont="0"/>
        <request index="6" response="00000000" foes="00000010" cont="0"/>
        <request index="7" response="00011100" foes="00011110" cont="1"/>
    </junction>
    <junction id="C" type="traffic_light" x="700.00" y="0.00" incLanes="northC-C_0 east-C_0 east-C_1 B-C_0 B-C_1" intLanes=":C_0_0 :C_1_0 :C_2_0 :C_3_0 :C_3_1 :C_5_0 :C_5_1 :C_8_0" shape="696.80,10.40 703.20,10.40 703.64,8.18 704.20,7.40 704.98,6.84 705.98,6.51 707.20,6.40 707.20,-6.40 692.80,-6.40 692.80,6.40 695.02,6.84 695.80,7.40 696.36,8.18 696.69,9.18">
        <request index="0" response="00011000" foes="00011000" cont="0"/>
        <request index="1" response="11111000" foes="11111000" cont="0"/>
        <request index="2" response="00000000" foes="10000000" cont="0"/>
        <request index="3" response="00000000" foes="10000011" cont="0"/>
        <request index="4" response="00000000" foes="10000011" cont="0"/>
        <request index="5" response="00000000" foes="00000010" cont="0"/>
        <request index="6" response="00000000" foes="00000010" cont="0"/>
        <request index="7" response="00011100" foes="00011110" cont="1"/>
    </junction>
    <junction id="east" type="dead_end" x="900.00" y="0.00" incLanes="C-east_0 C-east_1" intLanes="" shape="900.00,0.00 900.00,-6.40 900.00,0.00"/>
    <junction id="northA" type="dead_end" x="200.00" y="150.00" incLanes="A-northA_0" intLanes="" shape="200.00,150.00 203.20,150.00 200.00,150.00"/>
    <junction id="northB" type="dead_end" x="450.00" y="150.00" incLanes="B-northB_0" intLanes="" shape="450.00,150.00 453.20,150.00 450.00,150.00"/>
    <junction id="northC" type="dead_end" x="700.00" y="150.00" incLanes="C-northC_0" intLanes="" shape="700.00,150.00 703.20,150.00 700.00,150.00"/>
    <junction id="west" type="dead_end" x="0.00" y="0.00" incLanes="A-west_0 A-west_1" intLanes="" shape="0.00,0.00 0.00,6.40 0.00,0.00"/>

    <junction id=":A_8_0" type="internal" x="196.44" y="-0.89" incLanes=":A_7_0 B-A_0 B-A_1" intLanes=":A_1_0 :A_2_0 :A_3_0 :A_3_1"/>
    <junction id=":B_8_0" type="internal" x="446.44" y="-0.89" incLanes=":B_7_0 C-B_0 C-B_1" intLanes=":B_1_0 :B_2_0 :B_3_0 :B_3_1"/>
    <junction id=":C_8_0" type="internal" x="696.44" y="-0.89" incLanes=":C_7_0 east-C_0 east-C_1" intLanes=":C_1_0 :C_2_0 :C_3_0 :C_3_1"/>

    <connection from="A-B" to="B-C" fromLane="0" toLane="0" via=":B_5_0" tl="B" linkIndex="5" dir="s" state="O"/>
    <connection from="A-B" to="B-C" fromLane="1" toLane="1" via=":B_5_1" tl="B" linkIndex="6" dir="s" state="O"/>
    <connection from="A-B" to="B-northB" fromLane="1" toLane="0" via=":B_7_0" tl="B" linkIndex="7" dir="l" state="o"/>
    <connection from="B-A" to="A-northA" fromLane="0" toLane="0" via=":A_2_0" tl="A" linkIndex="2" dir="r" state="O"/>
    <connection from="B-A" to="A-west" fromLane="0" toLane="0" via=":A_3_0" tl="A" linkIndex="3" dir="s" state="O"/>
    <connection from="B-A" to="A-west" fromLane="1" toLane="1" via=":A_3_1" tl="A" linkIndex="4" dir="s" state="O"/>
    <connection from="B-C" to="C-east" fromLane="0" toLane="0" via=":C_5_0" tl="C" linkIndex="5" dir="s" state="O"/>
    <connection from="B-C" to="C-east" fromLane="1" toLane="1" via=":C_5_1" tl="C" linkIndex="6" dir="s" state="O"/>
    <connection from="B-C" to="C-northC" fromLane="1" toLane="0" via=":C_7_0" tl="C" linkIndex="7" dir="l" state="o"/>
    <connection from="C-B" to="B-northB" fromLane="0" toLane="0" via=":B_2_0" tl="B" linkIndex="2" dir="r" state="O"/>
    <connection from="C-B" to="B-A" fromLane="0" toLane="0" via=":B_3_0" tl="B" linkIndex="3" dir="s" state="O"/>
    <connection from="C-B" to="B-A" fromLane="1" toLane="1" via=":B_3_1" tl="B" linkIndex="4" dir="s" state="O"/>
    <connection from="east-C" to="C-northC" fromLane="0" toLane="0" via=":C_2_0" tl="C" linkIndex="2" dir="r" state="O"/>
    <connection from="east-C" to="C-B" fromLane="0" toLane="0" via=":C_3_0" tl="C" linkIndex="3" dir="s" state="O"/>
    <connection from="east-C" to="C-B" fromLane="1" toLane="1" via=":C_3_1" tl="C" linkIndex="4" dir="s" state="O"/>
    <connection from="northA-A" to="A-west" fromLane="0" toLane="0" via=":A_0_0" tl="A" linkIndex="0" dir="r" state="o"/>
    <connection from="northA-A" to="A-B" fromLane="0" toLane="1" via=":A_1_0" tl="A" linkIndex="1" dir="l" state="o"/>
    <connection from="northB-B" to="B-A" fromLane="0" toLane="0" via=":B_0_0" tl="B" linkIndex="0" dir="r" state="o"/>
    <connection from="northB-B" to="B-C" fromLane="0" toLane="1" via=":B_1_0" tl="B" linkIndex="1" dir="l" state="o"/>
    <connection from="northC-C" to="C-B" fromLane="0" toLane="0" via=":C_0_0" tl="C" linkIndex="0" dir="r" state="o"/>
    <connection from="northC-C" to="C-east" fromLane="0" toLane="1" via=":C_1_0" tl="C" linkIndex="1" dir="l" state="o"/>
    <connection from="west-A" to="A-B" fromLane="0" toLane="0" via=":A_5_0" tl="A" linkIndex="5" dir="s" state="O"/>
    <connection from="west-A" to="A-B" fromLane="1" toLane="1" via=":A_5_1" tl="A" linkIndex="6" dir="s" state="O"/>
    <connection from="west-A" to="A-northA" fromLane="1" toLane="0" via=":A_7_0" tl="A" linkIndex="7" dir="l" state="o"/>

    <connection from=":A_0" to="A-west" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A_1" to="A-B" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":A_2" to="A-northA" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A_3" to="A-west" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A_3" to="A-west" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A_5" to="A-B" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A_5" to="A-B" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A_7" to="A-northA" fromLane="0" toLane="0" via=":A_8_0" dir="l" state="m"/>
    <connection from=":A_8" to="A-northA" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B_0" to="B-A" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B_1" to="B-C" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":B_2" to="B-northB" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B_3" to="B-A" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_3" to="B-A" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B_5" to="B-C" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_5" to="B-C" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B_7" to="B-northB" fromLane="0" toLane="0" via=":B_8_0" dir="l" state="m"/>
    <connection from=":B_8" to="B-northB" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C_0" to="C-B" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C_1" to="C-east" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":C_2" to="C-northC" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C_3" to="C-B" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_3" to="C-B" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C_5" to="C-east" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_5" to="C-east" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C_7" to="C-northC" fromLane="0" toLane="0" via=":C_8_0" dir="l" state="m"/>
    <connection from=":C_8" to="C-northC" fromLane="0" toLane="0" dir="l" state="M"/>

</net>
