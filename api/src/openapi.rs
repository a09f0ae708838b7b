//! Adds to the OpenAPI document what the handlers' own annotations do not say.

use askd_core::model::{AskStatus, Event, Order};
use axum::http::StatusCode;
use serde_json::{Value, json};
use utoipa::{
    OpenApi, PartialSchema,
    openapi::{
        self, ContentBuilder, Ref, Required, ResponseBuilder,
        path::{ParameterBuilder, ParameterIn},
        security::{HttpAuthScheme, HttpBuilder, SecurityScheme},
    },
};

use crate::error::ErrorReply;

#[derive(OpenApi)]
#[openapi(
    info(title = "askd", description = "Post a question; its answer streams back in order and is stored."),
    components(schemas(
        ErrorReply,
        Event,
        AskStatus,
        Order,
        askd_core::model::DeliveryStatus,
        askd_core::store::ChatOrder,
        askd_llm::Capability,
        askd_core::ResultFormat
    ))
)]
pub struct Document;

/// Adds what is the same for every route: the kinds of key, the ids in its path, and the shape of an error.
pub fn complete(mut document: openapi::OpenApi) -> Value {
    let components = document.components.get_or_insert_default();
    for (name, description) in [
        ("admin", "`ASKD_ADMIN_KEY`"),
        ("key", "A tenant's API key"),
        ("user_token", "A token from `POST /v1/tokens` with `user`"),
        ("chat_token", "A token from `POST /v1/tokens` with `chat_id`"),
    ] {
        let scheme = HttpBuilder::new().scheme(HttpAuthScheme::Bearer).description(Some(description)).build();
        components.add_security_scheme(name, SecurityScheme::Http(scheme));
    }

    let content = ContentBuilder::new().schema(Some(Ref::from_schema_name("ErrorReply"))).build();
    let error = ResponseBuilder::new().description("An error").content("application/json", content).build();
    for (template, path) in &mut document.paths.paths {
        let names = template.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let path_parameter = |name| {
            ParameterBuilder::new()
                .name(name)
                .parameter_in(ParameterIn::Path)
                .required(Required::True)
                .schema(Some(String::schema()))
                .build()
        };
        let path_parameters: Vec<_> = names.map(path_parameter).collect();
        let operations = [&mut path.get, &mut path.put, &mut path.post, &mut path.patch, &mut path.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".into(), error.clone().into());
            let parameters = operation.parameters.get_or_insert_default();
            // utoipa finds some of a path's parameters by itself, and each may stand only once.
            parameters.retain(|parameter| json!(parameter)["in"] != "path");
            parameters.splice(0..0, path_parameters.iter().cloned().map(Into::into));
        }
    }
    let mut document = json!(document);
    let schemas = document["components"]["schemas"].clone();
    correct(&mut document, &schemas);
    // A chat's fields are read as a patch, in which null resets one.
    let params = &mut document["components"]["schemas"]["ChatRequest"]["properties"]["params"];
    *params = json!({"oneOf": [{"type": "null"}, params.take()]});
    document
}

/// Corrects what utoipa gets wrong, in `node` and everything below it.
fn correct(node: &mut Value, schemas: &Value) {
    let resolved = |schema: &Value| {
        let name = schema["$ref"].as_str().and_then(|path| path.rsplit('/').next());
        name.map_or(schema, |name| &schemas[name]).clone()
    };
    // A request type refuses unknown fields. Where a reply combines it with other fields, it must allow them.
    for part in node.get_mut("allOf").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Value::Object(mut open) = resolved(part)
            && open.shift_remove("additionalProperties") == Some(false.into())
        {
            *part = open.into();
        }
    }
    // The specification requires a description of each response, and the status's own name says enough.
    for (status, response) in node.get_mut("responses").and_then(Value::as_object_mut).into_iter().flatten() {
        if response["description"].as_str().is_none_or(str::is_empty) {
            let name = status.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
            response["description"] = name.unwrap_or_default().into();
        }
    }
    // Generators of clients know no wildcard, so they are also given the type that stands for any bytes.
    if let Some(content) = node.get_mut("content").filter(|content| content.get("*/*").is_some()) {
        content["application/octet-stream"] = json!({"schema": {"type": "string", "format": "binary"}});
    }
    // A missing JSON body counts as `{}`.
    if let Some(schema) = node.pointer("/requestBody/content/application~1json/schema") {
        node["requestBody"]["required"] = resolved(schema)["required"].is_array().into();
    }
    // Generators of clients take no `false` for a schema. A tuple's length says the same.
    if node["items"] == false {
        node["maxItems"] = node["prefixItems"].as_array().map_or(0, Vec::len).into();
        node["items"] = json!({});
    }
    // A secret has no default.
    if let Some(secret) = node.as_object_mut().filter(|field| field.get("writeOnly") == Some(&true.into())) {
        secret.shift_remove("default");
    }
    // utoipa describes a u32 as an int32, which cannot hold its upper half.
    if node["format"] == "int32" && node["minimum"].is_number() && node["maximum"].is_null() {
        node["format"] = "int64".into();
        node["maximum"] = u32::MAX.into();
    }
    match node {
        Value::Object(fields) => fields.values_mut().for_each(|inner| correct(inner, schemas)),
        Value::Array(items) => items.iter_mut().for_each(|inner| correct(inner, schemas)),
        _ => {}
    }
}
