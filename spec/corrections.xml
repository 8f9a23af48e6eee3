<?xml version="1.0" encoding="UTF-8"?>
<!--
  Mends the errors of the published spec files. It is applied to every spec that the generator
  reads; an entry whose target is absent, or already right, does nothing.
-->
<corrections>
  <!-- Every other method spells it with a hyphen. -->
  <rename class="confirm" method="select" field="nowait" to="no-wait"/>

  <!-- The last property owns a flag bit and does arrive, so it needs its name. -->
  <rename class="basic" field="reserved" to="cluster-id"/>

  <!-- Published the wrong way round: the client sends the new secret. -->
  <receiver class="connection" method="update-secret" is="server"/>
  <receiver class="connection" method="update-secret-ok" is="client"/>

  <!-- Published as going both ways, but a broker refuses to receive them. -->
  <receiver class="connection" method="blocked" is="client"/>
  <receiver class="connection" method="unblocked" is="client"/>

  <!-- Published with no response, although the broker answers it. -->
  <response class="basic" method="recover" is="recover-ok"/>
</corrections>
