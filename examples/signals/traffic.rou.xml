<routes>
  <flow id="main" begin="0" end="600" probability="0.24" departSpeed="max"><route edges="main1 main2 main3"/></flow>
  <flow id="sideA" begin="0" end="600" probability="0.08" departSpeed="max"><route edges="inA outA"/></flow>
  <flow id="sideB" begin="0" end="600" probability="0.05" departSpeed="max"><route edges="inB outB"/></flow>
</routes>
