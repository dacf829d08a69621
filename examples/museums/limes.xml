<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE LIMES SYSTEM "limes.dtd">
<LIMES>
  <PREFIX><NAMESPACE>http://www.w3.org/2002/07/owl#</NAMESPACE><LABEL>owl</LABEL></PREFIX>
  <SOURCE>
    <ID>guide</ID>
    <ENDPOINT>guide.csv</ENDPOINT>
    <VAR>?x</VAR>
    <PROPERTY>Name AS lowercase</PROPERTY>
    <PROPERTY>City</PROPERTY>
    <TYPE>CSV</TYPE>
  </SOURCE>
  <TARGET>
    <ID>ratings</ID>
    <ENDPOINT>ratings.csv</ENDPOINT>
    <VAR>?y</VAR>
    <PROPERTY>Title AS lowercase</PROPERTY>
    <PROPERTY>Town</PROPERTY>
    <TYPE>CSV</TYPE>
  </TARGET>
  <METRIC>AND(trigram(x.Name,y.Title)|0.5,jaccard(x.City,y.Town)|1.0)</METRIC>
  <ACCEPTANCE><THRESHOLD>0.65</THRESHOLD><RELATION>owl:sameAs</RELATION></ACCEPTANCE>
  <REVIEW><THRESHOLD>0.5</THRESHOLD><RELATION>owl:sameAs</RELATION></REVIEW>
</LIMES>
