import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import io.netty.channel.nio.NioEventLoopGroup;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import org.opendaylight.protocol.concepts.KeyMapping;
import org.opendaylight.protocol.pcep.PCEPDispatcherDependencies;
import org.opendaylight.protocol.pcep.PCEPSession;
import org.opendaylight.protocol.pcep.PCEPSessionListener;
import org.opendaylight.protocol.pcep.PCEPSessionListenerFactory;
import org.opendaylight.protocol.pcep.PCEPTerminationReason;
import org.opendaylight.protocol.pcep.TerminationReason;
import org.opendaylight.protocol.pcep.ietf.initiated.InitiatedActivator;
import org.opendaylight.protocol.pcep.ietf.stateful.PCEPStatefulCapability;
import org.opendaylight.protocol.pcep.ietf.stateful.StatefulActivator;
import org.opendaylight.protocol.pcep.impl.BasePCEPSessionProposalFactory;
import org.opendaylight.protocol.pcep.impl.DefaultPCEPSessionNegotiatorFactory;
import org.opendaylight.protocol.pcep.impl.PCEPDispatcherImpl;
import org.opendaylight.protocol.pcep.parser.BaseParserExtensionActivator;
import org.opendaylight.protocol.pcep.segment.routing.PCEPSegmentRoutingCapability;
import org.opendaylight.protocol.pcep.segment.routing.SegmentRoutingActivator;
import org.opendaylight.protocol.pcep.spi.pojo.DefaultPCEPExtensionConsumerContext;
import org.opendaylight.yang.gen.v1.urn.ietf.params.xml.ns.yang.ietf.inet.types.rev130715.IpAddressNoZone;
import org.opendaylight.yang.gen.v1.urn.ietf.params.xml.ns.yang.ietf.inet.types.rev130715.Ipv4AddressNoZone;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.initiated.rev200720.PcinitiateBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.initiated.rev200720.Srp1Builder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.initiated.rev200720.pcinitiate.message.PcinitiateMessageBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.initiated.rev200720.pcinitiate.message.pcinitiate.message.RequestsBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.Pcrpt;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.PcupdBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.PlspId;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.SrpIdNumber;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.SymbolicPathName;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.lsp.object.LspBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.pcrpt.message.pcrpt.message.Reports;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.pcupd.message.PcupdMessageBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.pcupd.message.pcupd.message.UpdatesBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.pcupd.message.pcupd.message.updates.PathBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.srp.object.Srp;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.srp.object.SrpBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.symbolic.path.name.tlv.SymbolicPathNameBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.message.rev181109.Pcerr;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.segment.routing.rev200720.NaiType;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.segment.routing.rev200720.SrSubobject;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.segment.routing.rev200720.pcinitiate.pcinitiate.message.requests.ero.subobject.subobject.type.SrEroTypeBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.segment.routing.rev200720.sr.subobject.nai.IpNodeIdBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.Message;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.endpoints.address.family.Ipv4CaseBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.endpoints.address.family.ipv4._case.Ipv4Builder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.endpoints.object.EndpointsObjBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.explicit.route.object.Ero;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.explicit.route.object.EroBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.explicit.route.object.ero.Subobject;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.explicit.route.object.ero.SubobjectBuilder;
import org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.types.rev181109.path.setup.type.tlv.PathSetupTypeBuilder;
import org.opendaylight.yangtools.yang.common.Uint32;
import org.opendaylight.yangtools.yang.common.Uint8;
import org.slf4j.LoggerFactory;

/**
 * A PCE on OpenDaylight's PCEP stack, which runs the session and writes and parses every byte. This
 * class only turns lines into requests, and what was parsed into lines.
 *
 * <p>Commands: {@code add NAME ENDPOINT HOP...}, {@code update NAME HOP...}, {@code remove NAME}
 * and {@code close}. A hop is {@code LABEL@NODE}.
 */
public final class OdlPce implements PCEPSessionListener, PCEPDispatcherDependencies {
  private final Map<String, PlspId> ids = new ConcurrentHashMap<>();
  private volatile PCEPSession session;
  private long lastSrpId;

  public static void main(String[] arguments) throws IOException, InterruptedException {
    ((Logger) LoggerFactory.getLogger(Logger.ROOT_LOGGER_NAME)).setLevel(Level.WARN);
    var codecs =
        new DefaultPCEPExtensionConsumerContext(
            new BaseParserExtensionActivator(),
            new StatefulActivator(),
            new InitiatedActivator(),
            new SegmentRoutingActivator());
    var stateful = new PCEPStatefulCapability(true, true, true, false, false, false, false);
    var proposal =
        new BasePCEPSessionProposalFactory(
            120, 30, List.of(stateful, new PCEPSegmentRoutingCapability(true)));
    var threads = new NioEventLoopGroup(1);
    var negotiator = new DefaultPCEPSessionNegotiatorFactory(proposal, 5);
    var pce = new OdlPce();
    new PCEPDispatcherImpl(codecs.getMessageHandlerRegistry(), negotiator, threads, threads)
        .createServer(pce)
        .sync();
    say("listening");
    new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8))
        .lines()
        .forEach(line -> pce.execute(line.split(" ")));
    System.exit(0);
  }

  /** OpenDaylight logs to the same stream, so our lines are marked. */
  private static void say(String line) {
    System.out.println("pce: " + line);
  }

  private void execute(String[] words) {
    var lsp = new LspBuilder().setAdministrative(true).setDelegate(true);
    switch (words[0]) {
      case "add" -> {
        var name = new SymbolicPathName(words[1].getBytes(StandardCharsets.UTF_8));
        var tlvs =
            new org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.lsp.object.lsp.TlvsBuilder()
                .setSymbolicPathName(new SymbolicPathNameBuilder().setPathName(name).build());
        var addresses =
            new Ipv4Builder()
                .setSourceIpv4Address(new Ipv4AddressNoZone("10.0.0.1"))
                .setDestinationIpv4Address(new Ipv4AddressNoZone(words[2]));
        var family = new Ipv4CaseBuilder().setIpv4(addresses.build()).build();
        initiate(
            new RequestsBuilder()
                .setSrp(srp(false))
                .setLsp(lsp.setPlspId(new PlspId(Uint32.ZERO)).setTlvs(tlvs.build()).build())
                .setEndpointsObj(new EndpointsObjBuilder().setAddressFamily(family).build())
                .setEro(ero(words, 3)));
      }
      case "update" -> {
        var update =
            new UpdatesBuilder()
                .setSrp(srp(false))
                .setLsp(lsp.setPlspId(ids.get(words[1])).build())
                .setPath(new PathBuilder().setEro(ero(words, 2)).build());
        var updates = new PcupdMessageBuilder().setUpdates(List.of(update.build()));
        session.sendMessage(new PcupdBuilder().setPcupdMessage(updates.build()).build());
      }
      case "remove" ->
          initiate(
              new RequestsBuilder()
                  .setSrp(srp(true))
                  .setLsp(lsp.setPlspId(ids.get(words[1])).build()));
      case "close" -> session.close(TerminationReason.UNKNOWN);
      default -> throw new IllegalArgumentException(words[0]);
    }
  }

  private void initiate(RequestsBuilder request) {
    var requests = new PcinitiateMessageBuilder().setRequests(List.of(request.build()));
    session.sendMessage(new PcinitiateBuilder().setPcinitiateMessage(requests.build()).build());
  }

  private Srp srp(boolean remove) {
    var tlvs =
        new org.opendaylight.yang.gen.v1.urn.opendaylight.params.xml.ns.yang.pcep.ietf.stateful.rev200720.srp.object.srp.TlvsBuilder()
            .setPathSetupType(new PathSetupTypeBuilder().setPst(Uint8.ONE).build());
    return new SrpBuilder()
        .setProcessingRule(true)
        .setOperationId(new SrpIdNumber(Uint32.valueOf(++lastSrpId)))
        .addAugmentation(new Srp1Builder().setRemove(remove).build())
        .setTlvs(tlvs.build())
        .build();
  }

  private static Ero ero(String[] words, int from) {
    var hops = Arrays.stream(words, from, words.length).map(OdlPce::hop);
    return new EroBuilder().setSubobject(hops.toList()).build();
  }

  /** This release cannot write a hop without an NAI. */
  private static Subobject hop(String labelAtNode) {
    var parts = labelAtNode.split("@");
    var node = new IpAddressNoZone(new Ipv4AddressNoZone(parts[1]));
    var segment =
        new SrEroTypeBuilder()
            .setMFlag(true)
            .setSid(Uint32.valueOf(parts[0]))
            .setNaiType(NaiType.Ipv4NodeId)
            .setNai(new IpNodeIdBuilder().setIpAddress(node).build());
    return new SubobjectBuilder().setLoose(false).setSubobjectType(segment.build()).build();
  }

  @Override
  public void onMessage(PCEPSession from, Message message) {
    if (message instanceof Pcrpt reports) {
      reports.getPcrptMessage().nonnullReports().forEach(this::onReport);
    } else if (message instanceof Pcerr errors) {
      var error = errors.getPcerrMessage().nonnullErrors().get(0).getErrorObject();
      var names = errors.getPcerrMessage().getErrorType() == null ? "" : " names its request";
      say("error " + error.getType() + "/" + error.getValue() + names);
    }
  }

  private void onReport(Reports report) {
    var lsp = report.getLsp();
    if (lsp.getPlspId().getValue().equals(Uint32.ZERO)) {
      say("synchronized");
      return;
    }
    var bytes = lsp.getTlvs().getSymbolicPathName().getPathName().getValue();
    var name = new String(bytes, StandardCharsets.UTF_8);
    ids.put(name, lsp.getPlspId());
    var labels =
        report.getPath().getEro().nonnullSubobject().stream()
            .map(hop -> " " + ((SrSubobject) hop.getSubobjectType()).getSid())
            .collect(Collectors.joining());
    var state = lsp.getRemove() ? "removed" : lsp.getOperational().getName();
    say(name + " " + state.toLowerCase(Locale.ROOT) + labels);
  }

  @Override
  public void onSessionUp(PCEPSession up) {
    session = up;
  }

  @Override
  public void onSessionDown(PCEPSession down, Exception cause) {
    say("session down");
  }

  @Override
  public void onSessionTerminated(PCEPSession down, PCEPTerminationReason cause) {
    say("session down");
  }

  @Override
  public InetSocketAddress getAddress() {
    return new InetSocketAddress("127.0.0.1", 4189);
  }

  @Override
  public KeyMapping getKeys() {
    return KeyMapping.of();
  }

  @Override
  public PCEPSessionListenerFactory getListenerFactory() {
    return () -> this;
  }
}
