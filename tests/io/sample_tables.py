"""Made-up tables in the layouts of the tuna commissions and of SEAPODYM."""

IATTC_SETS = (
    "Year,Month,SetType,LatC1,LonC1,NumSets,SKJ,YFT\n2001,3,DEL,5.5,-110.5,10,0,100\n2001,3,OBJ,5.5,-110.5,2,30,7\n"
)
IATTC_BILLFISH = "Year,Month,Flag,LatC1,LonC1,NumSets,BLM,BUM\n2001,3,AAA,5.5,-110.5,4,0,3\n"
IATTC_LONGLINE = (
    "Year,Month,Flag,LatC5,LonC5,Hooks,BETn,BETmt\n"
    "2000,1,AAA,2.5,-152.5,50000,200,9\n2000,2,AAA,2.5,-152.5,40000,150,7\n2000,3,AAA,2.5,-152.5,100,5,0\n"
)
WCPFC_YEARLY = "yy,flag_id,lat_short,lon_short,cwp_grid,hhooks,yft_c,yft_n\n2000,AA,00N,155E,61000015500,1200,24,700\n"
IOTC_WIDE = (
    "Fleet,Gear,Year,MonthStart,MonthEnd,iGrid,Grid,Effort,EffortUnits,Source,YFT-NO,YFT-MT,BET-NO,BET-MT\n"
    "AAA,LL,2001,3,3,6205050,6205050,10000,HOOKS,LO,,2,,1\n"
    "AAA,LL,2001,3,3,6205055,6205055,9000,HOOKS,LO,,,,4\n"
    "BBB,LL,2001,3,3,6205050,6205050,20000,HOOKS,LO,120,,30,\n"
    "BBB,LL,2001,3,3,6205050,9000020,500,HOOKS,LO,,1,,\n"
)
IOTC_LONG = (
    "YEAR,QUARTER,MONTH_START,MONTH_END,FISHING_GROUND_CODE,GEAR_CODE,SPECIES_CODE,CATCH,CATCH_UNIT_CODE\n"
    "2000,1,1,1,6205050,PS,SKJ,90,MT\n2000,1,1,1,6205050,LL,SKJ,3000,NO\n"
    "2000,1,2,3,6205050,PS,SKJ,30,MT\n2000,1,2,3,6205050,PS,SKJ,9000,NO\n"
)
ICCAT = (
    "StrataID,GearCode,YearC,TimePeriodID,SquareTypeCode,QuadID,Lat,Lon,Eff1,Eff1Type,Eff2,Eff2Type,CatchUnit,BFT,oTun\n"
    "1,LL,1990,14,5x10,3,5,20,900,NO.HOOKS,3,D.FISH,kg,700,1\n"
    "2,LL,1990,14,5x10,3,5,20,900,NO.HOOKS,3,D.FISH,nr,10,1\n"
    "3,BB,1990,19,1x1,2,0,8,4,D.FISH,NA,NA,nr,6,0\n"
    "4,BB,1990,17,ICCAT,1,0,0,5,D.FISH,NA,NA,kg,50,0\n"
)
CATCHES = "2\n1 1\nf yr mm dd gr lat lon res E C\n5 2000 3 15 S -2.5 -177.5 5 12 30.5\n1 2000 3 15 P 0.5 150.5 1 2 4\n"
LENGTHS = "1 1 2\n4 160 -170 -5 5\n3 30 2\ntitles\n2000 2 5 S5 4 9 9 9\n2000 2 5 S5 4 1 2 -1\n"
