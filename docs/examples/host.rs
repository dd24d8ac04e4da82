// A PCC with a data plane of its own, which here is a table in memory.
//
//     cargo run --example host 127.0.0.1:4189

use std::collections::HashMap;

use headend::{Config, DataplaneKind, Order, Outcome, Path, Pcc, PceConfig, PlspId};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pce = std::env::args().nth(1).ok_or("usage: host ADDRESS:PORT")?;
    let mut config = Config::default();
    config.dataplane = DataplaneKind::Host;
    config.pces.push(PceConfig::new(pce.parse()?));
    let mut pcc = Pcc::new(config)?;

    let mut paths = HashMap::new();
    loop {
        pcc.wait(None)?;
        while let Some(event) = pcc.poll_event() {
            println!("{event}");
        }
        while let Some((ticket, order)) = pcc.poll_order() {
            // Slow hardware would keep the ticket, and complete it in a later turn.
            pcc.complete(ticket, carry_out(order, &mut paths))?;
        }
    }
}

fn carry_out(order: Order, paths: &mut HashMap<PlspId, Path>) -> Outcome {
    match order {
        Order::Install(install) => {
            println!("installing {} for \"{}\"", install.path, install.name);
            paths.insert(install.plsp_id, install.path);
        }
        Order::Remove(id) => drop(paths.remove(&id)),
        Order::Steer(steering) => println!("{}: {:?}", steering.policy, steering.action),
        // The table starts empty, so nothing is left of an earlier run.
        Order::Sweep => {}
        _ => return Outcome::Refused("this data plane does not know the order".into()),
    }
    Outcome::Done
}
