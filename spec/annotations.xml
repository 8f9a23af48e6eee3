<?xml version="1.0" encoding="UTF-8"?>
<!--
  What the Rust types need and the published format cannot say. It is applied after
  corrections.xml, in the same way. An entry with no class applies to every field of that name.
-->
<annotations>
  <!-- Left out of Debug output. -->
  <secret class="connection" method="start-ok" field="response"/>
  <secret class="connection" method="secure" field="challenge"/>
  <secret class="connection" method="secure-ok" field="response"/>
  <secret class="connection" method="update-secret" field="new-secret"/>

  <!-- When this bit is set, a request gets no reply. -->
  <silences-reply field="no-wait"/>

  <!-- Codes that get a type of their own, so that unknown values survive. -->
  <newtype field="reply-code" is="ReplyCode"/>
  <newtype class="basic" field="delivery-mode" is="DeliveryMode"/>
</annotations>
