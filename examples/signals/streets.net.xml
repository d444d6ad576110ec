<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">

    <location netOffset="200.00,150.00" convBoundary="0.00,0.00,650.00,300.00" origBoundary="-200.00,-150.00,450.00,150.00" projParameter="!"/>

    <edge id=":A_0" function="internal">
        <lane id=":A_0_0" index="0" speed="11.00" length="11.20" shape="198.40,154.00 198.40,142.80"/>
    </edge>
    <edge id=":A_1" function="internal">
        <lane id=":A_1_0" index="0" speed="13.90" length="11.20" shape="192.80,148.40 204.00,148.40"/>
    </edge>
    <edge id=":B_0" function="internal">
        <lane id=":B_0_0" index="0" speed="11.00" length="11.20" shape="448.40,154.00 448.40,142.80"/>
    </edge>
    <edge id=":B_1" function="internal">
        <lane id=":B_1_0" index="0" speed="13.90" length="11.20" shape="442.80,148.40 454.00,148.40"/>
    </edge>

    <edge id="inA" from="northA" to="A" priority="-1">
        <lane id="inA_0" index="0" speed="11.00" length="146.00" shape="198.40,300.00 198.40,154.00"/>
    </edge>
    <edge id="inB" from="northB" to="B" priority="-1">
        <lane id="inB_0" index="0" speed="11.00" length="146.00" shape="448.40,300.00 448.40,154.00"/>
    </edge>
    <edge id="main1" from="west" to="A" priority="-1">
        <lane id="main1_0" index="0" speed="13.90" length="192.80" shape="0.00,148.40 192.80,148.40"/>
    </edge>
    <edge id="main2" from="A" to="B" priority="-1">
        <lane id="main2_0" index="0" speed="13.90" length="238.80" shape="204.00,148.40 442.80,148.40"/>
    </edge>
    <edge id="main3" from="B" to="east" priority="-1">
        <lane id="main3_0" index="0" speed="13.90" length="196.00" shape="454.00,148.40 650.00,148.40"/>
    </edge>
    <edge id="outA" from="A" to="southA" priority="-1">
        <lane id="outA_0" index="0" speed="11.00" length="142.80" shape="198.40,142.80 198.40,0.00"/>
    </edge>
    <edge id="outB" from="B" to="southB" priority="-1">
        <lane id="outB_0" index="0" speed="11.00" length="142.80" shape="448.40,142.80 448.40,0.00"/>
    </edge>

    <tlLogic id="A" type="static" programID="0" offset="0">
        <phase duration="42" state="Gr"/>
        <phase duration="3"  state="yr"/>
        <phase duration="42" state="rG"/>
        <phase duration="3"  state="ry"/>
    </tlLogic>
    <tlLogic id="B" type="static" programID="0" offset="0">
        <phase duration="42" state="Gr"/>
        <phase duration="3"  state="yr"/>
        <phase duration="42" state="rG"/>
        <phase duration="3"  state="ry"/>
    </tlLogic>

    <junction id="A" type="traffic_light" x="200.00" y="150.00" incLanes="inA_0 main1_0" intLanes=":A_0_0 :A_1_0" shape="196.80,154.00 200.00,154.00 200.44,151.78 201.00,151.00 201.78,150.44 202.78,150.11 204.00,150.00 204.00,146.80 201.78,146.36 201.00,145.80 200.44,145.02 200.11,144.02 200.00,142.80 196.80,142.80 196.36,145.02 195.80,145.80 195.02,146.36 194.02,146.69 192.80,146.80 192.80,150.00 195.02,150.44 195.80,151.00 196.36,151.78 196.69,152.78">
        <request index="0" response="10" foes="10" cont="0"/>
        <request index="1" response="00" foes="01" cont="0"/>
    </junction>
    <junction id="B" type="traffic_light" x="450.00" y="150.00" incLanes="inB_0 main2_0" intLanes=":B_0_0 :B_1_0" shape="446.80,154.00 450.00,154.00 450.44,151.78 451.00,151.00 451.78,150.44 452.78,150.11 454.00,150.00 454.00,146.80 451.78,146.36 451.00,145.80 450.44,145.02 450.11,144.02 450.00,142.80 446.80,142.80 446.36,145.02 445.80,145.80 445.02,146.36 444.02,146.69 442.80,146.80 442.80,150.00 445.02,150.44 445.80,151.00 446.36,151.78 446.69,152.78">
        <request index="0" response="10" foes="10" cont="0"/>
        <request index="1" response="00" foes="01" cont="0"/>
    </junction>
    <junction id="east" type="dead_end" x="650.00" y="150.00" incLanes="main3_0" intLanes="" shape="650.00,146.80 650.00,150.00"/>
    <junction id="northA" type="dead_end" x="200.00" y="300.00" incLanes="" intLanes="" shape="200.00,300.00 196.80,300.00"/>
    <junction id="northB" type="dead_end" x="450.00" y="300.00" incLanes="" intLanes="" shape="450.00,300.00 446.80,300.00"/>
    <junction id="southA" type="dead_end" x="200.00" y="0.00" incLanes="outA_0" intLanes="" shape="196.80,0.00 200.00,0.00"/>
    <junction id="southB" type="dead_end" x="450.00" y="0.00" incLanes="outB_0" intLanes="" shape="446.80,0.00 450.00,0.00"/>
    <junction id="west" type="dead_end" x="0.00" y="150.00" incLanes="" intLanes="" shape="0.00,150.00 0.00,146.80"/>

    <connection from="inA" to="outA" fromLane="0" toLane="0" via=":A_0_0" tl="A" linkIndex="0" dir="s" state="o"/>
    <connection from="inB" to="outB" fromLane="0" toLane="0" via=":B_0_0" tl="B" linkIndex="0" dir="s" state="o"/>
    <connection from="main1" to="main2" fromLane="0" toLane="0" via=":A_1_0" tl="A" linkIndex="1" dir="s" state="O"/>
    <connection from="main2" to="main3" fromLane="0" toLane="0" via=":B_1_0" tl="B" linkIndex="1" dir="s" state="O"/>

    <connection from=":A_0" to="outA" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A_1" to="main2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_0" to="outB" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_1" to="main3" fromLane="0" toLane="0" dir="s" state="M"/>

</net>
