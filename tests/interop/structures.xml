<?xml version="1.0" encoding="utf-8"?>
<!-- The structures of tag_server.js. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris><Uri>urn:example:types</Uri></NamespaceUris>
  <Models><Model ModelUri="urn:example:types" Version="1.0.0" PublicationDate="2026-01-01T00:00:00Z"/></Models>
  <UADataType NodeId="ns=1;i=1" BrowseName="1:Code">
    <DisplayName>Code</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=11</Reference>
    </References>
    <Definition Name="1:Code">
      <Field Name="Kind" DataType="i=12"/>
      <Field Name="Letters" DataType="i=3" ValueRank="1"/>
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=11" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
  <UADataType NodeId="ns=1;i=2" BrowseName="1:Read">
    <DisplayName>Read</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=12</Reference>
    </References>
    <Definition Name="1:Read">
      <Field Name="At" DataType="i=13"/>
      <Field Name="Codes" DataType="ns=1;i=1" ValueRank="1"/>
      <Field Name="Id" DataType="i=6"/>
      <Field Name="Count" DataType="i=4"/>
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=12" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
  <UADataType NodeId="ns=1;i=3" BrowseName="1:Answer">
    <DisplayName>Answer</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=13</Reference>
    </References>
    <Definition Name="1:Answer">
      <Field Name="Note" DataType="i=12"/>
      <Field Name="Id" DataType="i=6"/>
      <Field Name="Chute" DataType="i=4"/>
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=13" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
</UANodeSet>
